"""Builds the package for pip and for colcon. What package.xml says is not said again here."""

from glob import glob
from xml.etree import ElementTree

from setuptools import find_packages, setup

NAME = 'msnmpc_ros'
DATA = (
    'config/*.yaml',
    'gazebo/*.*',
    'launch/*.launch.py',
    'nav2/*.*',
    'nav2/lyrical/*.*',
    'rviz/*.rviz',
    'tracks/*.csv',
)
MANIFEST = {element.tag: element for element in ElementTree.parse('package.xml').getroot()}

setup(
    name=NAME,
    version=MANIFEST['version'].text,
    description=MANIFEST['description'].text,
    maintainer=MANIFEST['maintainer'].text,
    maintainer_email=MANIFEST['maintainer'].get('email'),
    license=MANIFEST['license'].text,
    python_requires='>=3.10',
    packages=find_packages(include=[NAME, f'{NAME}.*']),
    data_files=[
        ('share/ament_index/resource_index/packages', [f'resource/{NAME}']),
        (f'share/{NAME}', ['package.xml']),
        *((f'share/{NAME}/{pattern.split("/")[0]}', sorted(glob(pattern))) for pattern in DATA),
    ],
    # The lower bounds are Humble's own versions, so that pip leaves a distribution's numpy alone.
    install_requires=[
        'casadi>=3.7',
        'matplotlib>=3.5',
        'numpy>=1.21',
        'Pillow>=9.0',
        'PyYAML>=5.4',
        'scipy>=1.8',
        'tqdm>=4.57',
    ],
    extras_require={
        'ros': [
            'ros-jazzy-common-interfaces==5.3.6',
            'ros-jazzy-rclpy==7.1.6',
            'ros-jazzy-rmw-fastrtps-cpp==8.4.3',
            'transforms3d>=0.4.2',
        ],
        'bags': ['rosbags>=0.11'],
        'commonroad': ['commonroad-vehicle-models>=3.0.2'],
        'dart': ['dartpy>=6.20'],
        'test': ['hypothesis', 'pytest-xdist', 'pytest<9'],  # 9 crashes beside launch_testing
    },
    entry_points={
        'console_scripts': [
            f'msnmpc = {NAME}.__main__:command',
            f'msnmpc_controller = {NAME}.ros.main:controller',
            f'msnmpc_simulator = {NAME}.ros.main:simulator',
            f'msnmpc_path_publisher = {NAME}.ros.main:path_publisher',
        ],
    },
    zip_safe=False,
)
